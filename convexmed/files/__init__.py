"""Reading and writing the user's files, through SimpleITK. Only this package knows of LPS."""
