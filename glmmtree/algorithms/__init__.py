"""The algorithms that combine trees and models. Everything here sees only arrays."""
