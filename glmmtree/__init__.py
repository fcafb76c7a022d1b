"""GLMM trees."""
