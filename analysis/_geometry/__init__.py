"""What a picture shows, as plain data: grids, curves and markers. No Matplotlib."""
