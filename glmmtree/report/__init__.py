"""A fit in words: its printed tree, and its summary as text, HTML and LaTeX."""
