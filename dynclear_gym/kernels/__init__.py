"""All compiled code of the package: arrays in, arrays out. It knows no state or environment."""
