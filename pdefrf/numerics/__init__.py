"""General numerical tools. They know no model and no discretisation."""
