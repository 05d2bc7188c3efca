"""The explorer: a page of sliders, and charts that follow them."""
