"""Mixed models without a tree: `lmer` and `glmer`."""
