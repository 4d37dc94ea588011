{ lib }:
{
  fine = lib.site.url "a" (lib.site.length [ ]);
  swapped = lib.site.url 80 "a";
  other = builtins.getEnv "PATH";
  called = 1 2;
}
