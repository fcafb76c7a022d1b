"""The number of the release."""

RELEASE = "0.3.0"
