"""Users' tables, from CSV and xlsx: headers, numbers and times."""
