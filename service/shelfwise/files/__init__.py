"""Reading and writing users' files: catalogues, histories and orders, in the forms that shops really save."""
