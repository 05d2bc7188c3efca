"""Running a study: blocks of members, the joblib driver, and the Dataset that results."""
