"""Forests on arrays: smooth trends and trees, weighted by their out-of-bag error."""
