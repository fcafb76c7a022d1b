"""The number of the release."""

RELEASE = "0.1.0"
