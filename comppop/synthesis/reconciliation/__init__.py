"""Make tables agree with each other before they are fitted."""
