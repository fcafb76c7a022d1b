"""SEM trees and LongCART, which fit a whole growth model in every node."""
