{ ... }: res: pkgs: super: { }
