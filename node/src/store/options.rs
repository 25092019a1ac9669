//! RocksDB's settings.

use crate::Limits;
use cuttlefish_cores::store::Table;
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, ColumnFamilyDescriptor, DBCompressionType, DBRecoveryMode, Error,
    LogLevel, Options,
};
use strum::IntoEnumIterator;

const MIB: usize = 1 << 20;

pub(super) fn database(limits: &Limits) -> Result<Options, Error> {
    // Otherwise every store, however small, reserves a whole write buffer's worth of disk for its log.
    let mut options = Options::default().get_options_from_string("allow_fallocate=false")?;
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    // A log is cut at its first bad record, so a crash loses only a tail of all tables' writes. The mark tells whether
    // that tail had been synced. Stricter modes refuse some torn logs, and still accept one that was cut short.
    options.set_wal_recovery_mode(DBRecoveryMode::PointInTime);
    // All tables are flushed together, so none can have lost a batch that the count of batches still has.
    options.set_atomic_flush(true);
    // This bounds the time to reopen.
    options.set_max_total_wal_size((limits.write_buffers_mib * MIB / 3 * 2) as u64);
    options.set_db_write_buffer_size(limits.write_buffers_mib * MIB);
    options.set_max_manifest_file_size(8 * MIB);
    options.set_max_open_files(512);
    options.set_max_file_opening_threads(1);
    options.set_max_background_jobs(2);
    options.set_avoid_unnecessary_blocking_io(true);
    // Writers are few, and spinning for them takes the processor from the thread that they wait for.
    options.set_enable_write_thread_adaptive_yield(false);
    options.set_allow_concurrent_memtable_write(false);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(2);
    options.set_max_log_file_size(MIB);
    options.set_stats_dump_period_sec(0);
    options.set_stats_persist_period_sec(0);
    Ok(options)
}

/// The default column family, and any of a later format, are set up like the small table `Meta`.
pub(super) fn families(names: &[String], limits: &Limits, cache: &Cache) -> Result<Vec<ColumnFamilyDescriptor>, Error> {
    let describe = |name: &String| {
        let known = Table::iter().find(|known| super::name(*known) == name);
        Ok(ColumnFamilyDescriptor::new(name, table(known.unwrap_or(Table::Meta), limits, cache)?))
    };
    names.iter().map(describe).collect()
}

fn table(table: Table, limits: &Limits, cache: &Cache) -> Result<Options, Error> {
    // Every read checks the range deletions in memory, so they must not pile up.
    let mut options = Options::default().get_options_from_string("memtable_max_range_deletions=256")?;
    if is_appended_to(table) {
        // No file overlaps another, and RocksDB would rewrite each once more only to zero its sequence numbers.
        options = options.get_options_from_string("bottommost_file_compaction_delay=2000000000")?;
    }
    options.set_block_based_table_factory(&blocks(cache));
    // Digests and signatures do not compress.
    options.set_compression_type(DBCompressionType::None);
    options.set_write_buffer_size(limits.write_buffers_mib * MIB / 4);
    options.set_max_write_buffer_number(3);
    options.set_arena_block_size(MIB / 4);
    options.set_level_zero_file_num_compaction_trigger(6);
    options.set_max_bytes_for_level_base(64 * MIB as u64);
    options.set_target_file_size_base(32 * MIB as u64);
    // Batches go to files of their own, which compaction does not rewrite.
    if table == Table::Consensus {
        options.set_enable_blob_files(true);
        options.set_min_blob_size(4096);
    }
    if is_read_at_random(table) {
        options.set_memtable_whole_key_filtering(true);
        options.set_memtable_prefix_bloom_ratio(0.01);
    }
    Ok(options)
}

fn blocks(cache: &Cache) -> BlockBasedOptions {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_block_cache(cache);
    blocks.set_bloom_filter(10.0, false);
    // Indexes and filters grow with the store, so they too live in the cache, in pieces that are cheap to reload.
    blocks.set_cache_index_and_filter_blocks(true);
    blocks.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    blocks.set_partition_filters(true);
    blocks.set_pin_top_level_index_and_filter(true);
    blocks.set_pin_l0_filter_and_index_blocks_in_cache(true);
    blocks
}

/// Those whose readers often look for keys that are not in memory, or not there at all.
fn is_read_at_random(table: Table) -> bool {
    use Table::{Events, Holds, Objects, Places};
    matches!(table, Objects | Events | Places | Holds)
}

fn is_appended_to(table: Table) -> bool {
    matches!(table, Table::Entries | Table::Facts | Table::Votes | Table::Queue)
}
