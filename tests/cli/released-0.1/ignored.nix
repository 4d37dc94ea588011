# nixty: ignore-file[undefined-variable]
{
  a = nowhere;
  b = 1 + "x"; # nixty: ignore[type-mismatch] a reason

  # nixty: ignore[missing-attribute, cannot-coerce]
  c = [
    { }.name
    "${1}"
  ];
  d = 1; # nixty: ignore[type-mismatch, unused-ignore]
}
