"""From a YAML file to a checked graph of prepared modules. Nothing is started here."""
