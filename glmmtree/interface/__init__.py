"""The public fitting functions: they check arguments, and join the layers below."""
