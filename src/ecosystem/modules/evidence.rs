//! Signs of which module system a file is written for.

use std::path::PathBuf;

use crate::check::{Files, normalize};
use crate::ir::{Attr, Expr, ExprId, File};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Nixos,
    HomeManager,
    Darwin,
    /// flake-parts, nixvim, or a plain `evalModules`.
    Other,
}

/// What only one system has, as the first one or two names of an option's path.
const MARKS: [(Kind, &str); 4] = [
    (
        Kind::Nixos,
        "boot fileSystems swapDevices hardware virtualisation console zramSwap systemd.services systemd.timers \
         systemd.sockets systemd.tmpfiles systemd.network networking.firewall networking.networkmanager \
         networking.interfaces networking.useDHCP services.xserver services.nginx i18n.defaultLocale security.acme \
         security.rtkit security.polkit users.mutableUsers powerManagement environment.sessionVariables \
         networking.hostId networking.nat networking.nftables networking.wireless programs.dconf programs.gamemode \
         programs.nix-ld programs.steam security.apparmor security.tpm2 security.wrappers services.avahi \
         services.btrfs services.caddy services.desktopManager services.displayManager services.fail2ban \
         services.fstrim services.fwupd services.greetd services.journald services.libinput services.logind \
         services.printing services.resolved services.thermald services.tlp services.udev services.upower \
         services.zfs system.autoUpgrade",
    ),
    (
        Kind::HomeManager,
        "home xsession dconf accounts wayland targets xresources xdg.configFile xdg.dataFile xdg.userDirs xdg.mimeApps \
         xdg.desktopEntries programs.home-manager gtk.enable gtk.theme",
    ),
    (
        Kind::Darwin,
        "homebrew nix-homebrew system.defaults system.keyboard system.primaryUser launchd.daemons launchd.user \
         networking.computerName services.nix-daemon services.yabai services.karabiner-elements nix.linux-builder",
    ),
    (
        Kind::Other,
        "perSystem flake systems plugins keymaps opts globals colorschemes extraPlugins extraConfigLua vim languages",
    ),
];

/// What NixOS has and home-manager has not. nix-darwin has these too.
const SYSTEM_MARKS: &str = "networking environment users security time system services.openssh";

/// The first names that NixOS, home-manager or nix-darwin declare and that projects add to.
const NAMESPACES: &str = "accounts boot console documentation environment fileSystems fonts gtk hardware home i18n launchd \
    lib location meta networking nix nixpkgs power programs qt security services system systemd targets time users virtualisation \
    wayland xdg xsession home-manager flake perSystem plugins";

fn is_among(words: &str, name: &str) -> bool {
    words.split_ascii_whitespace().any(|word| word == name)
}

pub fn is_shared_namespace(name: &str) -> bool {
    is_among(NAMESPACES, name)
}

/// The systems that the defined names point to.
pub fn marked(defined: &[String]) -> impl Iterator<Item = Kind> {
    MARKS.into_iter().filter(|(_, marks)| defined.iter().any(|name| is_among(marks, name))).map(|(kind, _)| kind)
}

/// Whether a plain set is made of nothing but the groups that configurations fill in.
pub fn is_configuration(defined: &[String]) -> bool {
    let is_group = |name: &str| defined.iter().any(|it| it.strip_prefix(name).is_some_and(|it| it.starts_with('.')));
    let is_known = |name: &&String| is_shared_namespace(name) && is_group(name);
    // Data is often filed under these too.
    let is_telling = |name: &String| !is_among("lib meta users plugins", name);
    let mut tops = defined.iter().filter(|name| !name.contains('.'));
    tops.clone().all(|name| is_known(&name)) && tops.any(is_telling)
}

pub fn configures_a_machine(defined: &[String]) -> bool {
    let groups = defined.iter().filter_map(|name| Some([name.split_once('.')?.0, name]));
    groups.flatten().any(|name| is_among(SYSTEM_MARKS, name))
}

/// What a file says of other files.
#[derive(Default)]
pub struct References {
    /// Files that it hands to a module system.
    pub modules: Vec<(PathBuf, Kind)>,
    /// Those of them that it hands to `nixosSystem`.
    pub machines: Vec<PathBuf>,
    /// Files that it passes to some function, such as `import` or `submodule`.
    pub passed: Vec<PathBuf>,
    /// Those of them that it imports just to give them a name in a set.
    pub exported: Vec<PathBuf>,
    /// The systems that it builds.
    pub built: Vec<Kind>,
    /// Whether it hands modules to a system that are not files of the project.
    pub has_unread_code: bool,
    /// Whether it may give `pkgs` to modules as a special argument, which `imports` may use.
    pub passes_pkgs: bool,
}

impl References {
    pub fn of(files: &dyn Files, file: &File) -> Self {
        let mut references = Self::default();
        for expr in &file.exprs {
            match expr {
                Expr::Apply { function, args } => {
                    references.passed.extend(args.iter().filter_map(|&arg| path(files, file, arg)));
                    if let (Some(kind), Some(&arg)) = (last_name(file, *function).and_then(builder), args.first()) {
                        references.build(files, file, kind, arg);
                    }
                }
                Expr::Set(set) => {
                    for field in &set.fields {
                        references.note_field(files, file, &field.name, field.value);
                    }
                }
                _ => {}
            }
        }
        references
    }

    fn note_field(&mut self, files: &dyn Files, file: &File, name: &str, value: ExprId) {
        if let Expr::Apply { function, args } = &file[value]
            && let (Expr::Builtin(function), &[only]) = (&file[*function], &args[..])
            && function == "import"
        {
            self.exported.extend(path(files, file, only));
        }
        match name {
            // What is imported here is a set of modules, and no module itself.
            _ if name.ends_with("Modules") && matches!(file[value], Expr::Apply { .. }) => {}
            "nixosModule" | "nixosModules" => self.collect(files, file, value, Kind::Nixos),
            "darwinModule" | "darwinModules" => self.collect(files, file, value, Kind::Darwin),
            "homeModules" | "homeManagerModule" | "homeManagerModules" | "hmModules" => {
                self.collect(files, file, value, Kind::HomeManager)
            }
            "home-manager" if let Expr::Set(set) = &file[value] => {
                let parts = ["users", "sharedModules"].into_iter().filter_map(|name| set.field(name));
                parts.for_each(|part| self.collect(files, file, part.value, Kind::HomeManager));
            }
            "specialArgs" | "extraSpecialArgs" => {
                let is_plain = !file.text(value).contains("//") && file.text(value).contains('{');
                self.passes_pkgs |= !is_plain || file.text(value).contains("pkgs");
            }
            _ => {}
        }
    }

    fn build(&mut self, files: &dyn Files, file: &File, kind: Kind, arg: ExprId) {
        self.built.push(kind);
        let mut settings = arg;
        while let Expr::Let { body, .. } = &file[settings] {
            settings = *body;
        }
        let modules = if let Expr::Set(set) = &file[settings] { set.field("modules") } else { None };
        let earlier = self.modules.len();
        modules.into_iter().for_each(|modules| self.collect(files, file, modules.value, kind));
        if kind == Kind::Nixos {
            self.machines.extend(self.modules[earlier..].iter().map(|(path, _)| path.clone()));
            let all_paths = |list: &[ExprId]| list.iter().all(|&element| path(files, file, element).is_some());
            self.has_unread_code |=
                !modules.is_some_and(|it| matches!(&file[it.value], Expr::List(list) if all_paths(list)));
        }
    }

    /// The files in a list of modules, a set of them, or the `imports` of one that is written in place.
    fn collect(&mut self, files: &dyn Files, file: &File, start: ExprId, kind: Kind) {
        let mut pending = vec![(start, true)];
        while let Some((expr, is_collection)) = pending.pop() {
            match &file[expr] {
                Expr::Path(_) => self.modules.extend(path(files, file, expr).map(|path| (path, kind))),
                Expr::List(elements) => pending.extend(elements.iter().map(|&element| (element, false))),
                Expr::Binary { left, right, .. } if path(files, file, *left).is_none() => {
                    pending.extend([(*left, is_collection), (*right, is_collection)]);
                }
                Expr::Apply { args, .. } if let [only] = args[..] => pending.push((only, false)),
                Expr::Lambda(lambda) => pending.push((lambda.body, false)),
                Expr::Let { body, .. } | Expr::With { body, .. } => pending.push((*body, is_collection)),
                Expr::Set(set) => {
                    let fields = set.fields.iter().filter(|field| is_collection || field.name == "imports");
                    pending.extend(fields.map(|field| (field.value, false)));
                    pending.extend(set.computed.iter().filter(|_| is_collection).map(|&(_, value)| (value, false)));
                }
                _ => {}
            }
        }
    }
}

pub fn builder(name: &str) -> Option<Kind> {
    match name {
        "nixosSystem" => Some(Kind::Nixos),
        "homeManagerConfiguration" => Some(Kind::HomeManager),
        "darwinSystem" => Some(Kind::Darwin),
        "evalModules" => Some(Kind::Other),
        _ => None,
    }
}

pub fn last_name(file: &File, expr: ExprId) -> Option<&str> {
    match &file[expr] {
        Expr::Select { path, .. } if let Some(Attr::Static(name, _)) = path.last() => Some(name),
        Expr::Var { .. } | Expr::WithVar(_) => Some(file.text(expr)),
        _ => None,
    }
}

fn path(files: &dyn Files, file: &File, expr: ExprId) -> Option<PathBuf> {
    let Expr::Path(text) = &file[expr] else { return None };
    Some(files.import_target(&normalize(&file.folder().join(text.as_str()))))
}
