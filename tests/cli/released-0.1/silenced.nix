# nixty: ignore-file
1 + "x"
