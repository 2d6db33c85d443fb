"""The layouts in which statistical offices publish tables, a module for each publisher."""
