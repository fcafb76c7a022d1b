"""A folder for each kind of model. Each meets `results.kind.Kind`, and `registry` lists them."""
