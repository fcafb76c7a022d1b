"""The three studies of Fokkema & Zeileis (2024), on the public interface of glmmtree."""
