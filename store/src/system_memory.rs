//! How much more memory this process can take before it is refused or killed.

use std::fs;
use std::path::Path;

/// Where one version of control groups keeps a group's memory limit and use.
struct Cgroups {
    /// The second field of the group's line in `/proc/self/cgroup`.
    controller: &'static str,
    mount: &'static str,
    limit_file: &'static str,
    /// The lines of `memory.stat` for memory that the kernel cannot drop as it does file pages.
    unreclaimable: [&'static str; 2],
}

const CGROUP_VERSIONS: [Cgroups; 2] = [
    Cgroups {
        controller: "memory",
        mount: "sys/fs/cgroup/memory",
        limit_file: "memory.limit_in_bytes",
        unreclaimable: ["total_rss", "total_shmem"],
    },
    Cgroups {
        controller: "",
        mount: "sys/fs/cgroup",
        limit_file: "memory.max",
        unreclaimable: ["anon", "shmem"],
    },
];

/// The least that the machine, any control group of the process, and its resource limits leave.
/// `None` on systems other than Linux.
pub fn available_memory() -> Option<u64> {
    available_under(Path::new("/"))
}

fn available_under(root: &Path) -> Option<u64> {
    let proc_file = |name: &str| read(&root.join("proc").join(name));
    let mut bounds = Vec::new();
    bounds.extend(number_after(&proc_file("meminfo"), "MemAvailable:").map(|kib| kib << 10));

    let limits = proc_file("self/limits");
    let status = proc_file("self/status");
    for (limit, usage) in [("Max data size", "VmData:"), ("Max address space", "VmSize:")] {
        let used = number_after(&status, usage).unwrap_or(0) << 10;
        bounds.extend(number_after(&limits, limit).map(|limit| limit.saturating_sub(used)));
    }

    let memberships = proc_file("self/cgroup");
    for cgroups in &CGROUP_VERSIONS {
        let Some(group) = cgroups.own_group(&memberships) else { continue };
        // A parent's limit binds too. And a container may see its own group as the mount's root.
        for ancestor in Path::new(group).ancestors() {
            bounds.extend(cgroups.available_in(&root.join(cgroups.mount).join(ancestor)));
        }
    }
    bounds.into_iter().min()
}

impl Cgroups {
    /// The path of the process's group below the mount, from lines of `ID:CONTROLLERS:/PATH`.
    fn own_group<'a>(&self, memberships: &'a str) -> Option<&'a str> {
        memberships.lines().find_map(|line| {
            let (_id, rest) = line.split_once(':')?;
            let (controllers, path) = rest.split_once(":/")?;
            controllers.split(',').any(|name| name == self.controller).then_some(path)
        })
    }

    /// `None` if the group has no limit.
    fn available_in(&self, folder: &Path) -> Option<u64> {
        let limit: u64 = read(&folder.join(self.limit_file)).trim().parse().ok()?;
        let stat = read(&folder.join("memory.stat"));
        let used = self.unreclaimable.iter().filter_map(|name| number_after(&stat, name)).sum();
        Some(limit.saturating_sub(used))
    }
}

/// A file that cannot be read counts as empty, and so sets no bound.
fn read(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_default()
}

/// The number that follows `label` at the start of a line. `None` for words such as `unlimited`.
fn number_after(text: &str, label: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(label)?.strip_prefix([' ', '\t']))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_bound_counts() {
        let root = tempfile::tempdir().unwrap();
        let after_writing = |files: &[(&str, &str)]| {
            for (name, text) in files {
                let file = root.path().join(name);
                fs::create_dir_all(file.parent().unwrap()).unwrap();
                fs::write(file, text).unwrap();
            }
            available_under(root.path())
        };
        assert_eq!(after_writing(&[]), None);

        let machine = [
            ("proc/meminfo", "MemTotal:  64 kB\nMemAvailable:  10 kB\n"),
            ("proc/self/limits", "Max data size  unlimited  unlimited  bytes\n"),
            ("proc/self/status", "VmData:\t  2 kB\n"),
            ("proc/self/cgroup", "4:cpu,memory:/docker/unseen\n0::/pod/server\n"),
            ("sys/fs/cgroup/pod/server/memory.max", "max\n"),
        ];
        assert_eq!(after_writing(&machine), Some(10_240));

        let parent_in_version_2 = [
            ("sys/fs/cgroup/pod/memory.max", "9000\n"),
            ("sys/fs/cgroup/pod/memory.stat", "anon_thp 7\nanon 900\nfile 8000\nshmem 100\n"),
        ];
        assert_eq!(after_writing(&parent_in_version_2), Some(8000));

        let container_in_version_1 = [
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"),
            ("sys/fs/cgroup/memory/memory.stat", "total_rss_huge 7\ntotal_rss 500\n"),
        ];
        assert_eq!(after_writing(&container_in_version_1), Some(6500));

        let resource_limit = [("proc/self/limits", "Max data size  5048  unlimited  bytes\n")];
        assert_eq!(after_writing(&resource_limit), Some(3000));
    }
}
