"""Tables whose columns hold labels rather than indices: CSV and Parquet, by way of PyArrow."""
