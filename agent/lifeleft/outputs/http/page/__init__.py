"""The status page: HTML and SVG drawn here, and one small script that keeps it fresh."""
