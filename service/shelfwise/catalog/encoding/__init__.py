"""How features and context become the model's terms, and how each parameter is labelled."""
