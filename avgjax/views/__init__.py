"""Tables of a result, which the static plots and the report's page both draw from."""
