"""The boundary: formula text and a data frame become checked arrays and a frozen encoding."""
