{
  off = "${1}";
  known = 1 + "x";
  twice = [
    ({ }.a)
    ({ }.a)
  ];
}
