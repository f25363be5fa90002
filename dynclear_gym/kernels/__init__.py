"""All compiled code of the package. It works on arrays, and imports no other folder."""
