{ site = { url = host: port: host; first = list: null; inherit (builtins) length; }; }
