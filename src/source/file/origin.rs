//! Derives a record's origin from its file's path.
//!
//! The kubelet's two layouts name the namespace, the pod and the container. Both of these paths give
//! `shop`, `sync-7d9f` and `worker`:
//!
//! ```text
//! /var/log/pods/shop_sync-7d9f_0b1c2d3e-4f50/worker/0.log
//! /var/log/containers/sync-7d9f_shop_worker-<64 hex digits>.log
//! ```

use std::path::Path;

use crate::model::Origin;

const CONTAINER_ID_DIGITS: usize = 64;

/// The origin of a file's records. If `service` is `None`, a container's name is used as the service.
pub fn origin_of(path: &Path, service: Option<&str>) -> Origin {
    origin_at(path, &path.canonicalize().unwrap_or_default(), service)
}

/// Like [`origin_of`], when the real path is known. It is tried second, because a relative name or a link
/// may hide the directories that have the Kubernetes names.
pub fn origin_at(name: &Path, real: &Path, service: Option<&str>) -> Origin {
    let mut origin = Origin::new(name.to_string_lossy(), service.map(str::to_owned));
    if let Some([namespace, pod, container]) = kubernetes_names(name).or_else(|| kubernetes_names(real)) {
        origin.service.get_or_insert_with(|| container.clone());
        origin.namespace = Some(namespace);
        origin.pod = Some(pod);
        origin.container = Some(container);
    }
    origin
}

/// The namespace, the pod and the container.
fn kubernetes_names(path: &Path) -> Option<[String; 3]> {
    let mut upwards = path.iter().rev().map(|part| part.to_str().unwrap_or_default());
    let (stem, _) = upwards.next()?.rsplit_once(".log")?;
    let directory = upwards.next().unwrap_or_default();
    let pod_directory = upwards.next().unwrap_or_default();
    let names = if stem.parse::<u32>().is_ok() {
        // pods/NAMESPACE_POD_UID/CONTAINER/RESTARTS.log
        let [namespace, pod, uid] = three_parts(pod_directory)?;
        let is_uid = uid.len() >= 8 && uid.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
        (is_uid || upwards.next() == Some("pods")).then_some([namespace, pod, directory])?
    } else {
        // containers/POD_NAMESPACE_CONTAINER-ID.log
        let [pod, namespace, rest] = three_parts(stem)?;
        let (container, id) = rest.rsplit_once('-')?;
        let is_id = id.len() == CONTAINER_ID_DIGITS && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        (is_id || directory == "containers").then_some([namespace, pod, container])?
    };
    if names.contains(&"") {
        return None;
    }
    Some(names.map(str::to_owned))
}

fn three_parts(text: &str) -> Option<[&str; 3]> {
    text.split('_').collect::<Vec<_>>().try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kubelet_layouts_name_the_pod() {
        for path in [
            "/var/log/pods/shop_sync-7d9f_0b1c2d3e-4f50-6172-8394-a5b6c7d8e9f0/lark-sync/0.log".to_owned(),
            "pods/shop_sync-7d9f_uid/lark-sync/3.log.20261220-101500.gz".to_owned(),
            format!("/var/log/containers/sync-7d9f_shop_lark-sync-{}.log", "ab".repeat(32)),
        ] {
            let Origin { source, service, namespace, pod, container, .. } = origin_of(Path::new(&path), None);
            assert_eq!(source, path);
            let names = [service, namespace, pod, container].map(Option::unwrap);
            assert_eq!(names, ["lark-sync", "shop", "sync-7d9f", "lark-sync"]);
            assert_eq!(origin_of(Path::new(&path), Some("mine")).service.unwrap(), "mine");
        }
    }

    #[test]
    fn other_paths_with_underscores_name_nothing() {
        for path in ["logs/my_nightly_sync-1.log", "runs/a_b_c/step/0.log"] {
            assert_eq!(origin_of(Path::new(path), None), Origin::new(path, None));
        }
    }
}
