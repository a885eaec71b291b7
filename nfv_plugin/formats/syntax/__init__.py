"""From bytes to plain data: text, JSON, YAML and tables, whatever they describe."""
