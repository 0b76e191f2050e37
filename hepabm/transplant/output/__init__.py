"""Turn arrays of outcomes into DataFrames."""
