"""What HARMONEY is: its tables and its equations. Nothing here knows how it is solved."""
