"""From columns to numbers: the schema that all agents agree on."""
