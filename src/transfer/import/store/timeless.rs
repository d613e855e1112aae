//! Putting back the lines and blobs of a file that `repair` has set aside.

use std::collections::HashMap;

use bytes::Bytes;
use ring::digest::{SHA256, digest};

use super::Destination;
use crate::archive::ItemWrites;
use crate::format::keyed::NewItem;
use crate::model::{Item, Result, Scheme, Selection, Stored, Table};

/// The key of an item, and for a line the hash of its value.
type Identity = (Bytes, Option<[u8; 32]>);

/// Takes the items of one file, in key order.
///
/// Equal lines all count, so each one that is stored stands for one in the file. A blob never replaces one that is
/// stored, which may be newer.
#[derive(Default)]
pub(super) struct Restorer {
    /// How often each line of the latest key has come, since that key may go on in the next batch.
    earlier: HashMap<Identity, u64>,
}

impl Restorer {
    /// Stores those of `items` that the table lacks.
    pub fn import(&mut self, store: &mut dyn Destination, table: Table, items: &[Item]) -> Result<Stored> {
        let Some((first, last)) = items.first().zip(items.last()) else { return Ok(Stored::default()) };
        let identity = |item: &Item| {
            let value = item.value.as_ref().filter(|_| table.scheme() == Scheme::Lines);
            (Bytes::copy_from_slice(&item.key), value.and_then(|value| digest(&SHA256, value).as_ref().try_into().ok()))
        };
        let identities: Vec<Identity> = items.iter().map(identity).collect();
        let mut present: HashMap<_, u64> = identities.iter().map(|identity| (identity.clone(), 0)).collect();
        for stored in store.items(table, Selection::Between(first.key.clone(), last.key.clone()))? {
            if let Some(count) = present.get_mut(&identity(&stored?)) {
                *count += 1;
            }
        }
        let (mut writes, mut counts) = (ItemWrites::default(), Stored::default());
        for (item, identity) in items.iter().zip(identities) {
            let present = present.get(&identity).copied().unwrap_or(0);
            let come = self.earlier.entry(identity).or_default();
            *come += 1;
            if *come <= present {
                counts.duplicate += 1;
            } else {
                writes.push(table, NewItem { stamp: None, ..item.into() });
                counts.stored += 1;
            }
        }
        self.earlier.retain(|(key, _), _| *key == last.key);
        if !writes.is_empty() {
            store.write_items(writes)?;
        }
        Ok(counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::Archive;
    use crate::model::Stamp;

    #[test]
    fn equal_lines_in_different_batches_all_count_and_a_second_import_adds_none() {
        let directory = tempfile::tempdir().unwrap();
        let archive = Archive::open(&directory).unwrap();
        let batch = vec![Item { key: "k".into(), stamp: Stamp::default(), value: Some("v".into()) }; 2];
        for expected in [2, 0] {
            let mut restorer = Restorer::default();
            let stored = [(); 3].map(|()| restorer.import(&mut &archive, Table::Lines(0), &batch).unwrap().stored);
            assert_eq!(stored, [expected; 3]);
        }
    }
}
