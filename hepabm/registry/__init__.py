"""A transplant registry's own records: laboratory values, arrivals and waiting-list extracts."""
