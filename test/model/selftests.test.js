// One test for what each of Linux's HMM selftests asserts of a device with private memory, under the same name.
// Small buffers have 130 pages: two of the driver's chunks and part of a third.
import { expect, test } from 'vitest';
import { openLab } from './kit.js';

const { checkPages, checkWords, explore } = openLab();

const BUFFER = 'mmap 0 130 rw private; write 0 130 1 => ok';
const EMPTY_THP = 'mmap 0 512 rw private; madvise 0 512 hugepage => ok';
const THP = `${EMPTY_THP}; write 0 512 1 => ok`;
const WITH_AND_WITHOUT_THP = [THP, 'mmap 0 512 rw private; write 0 512 1 => ok'];
const OFFSETS = [0, 128, 256];

test('open_close', async () => {
  const paths = await checkPages('dev0 snapshot 0 1 => ok error; dev0 close => ok');
  // A mirror that was still open would hear of the exit.
  expect(paths.notifierRelease).toBe(0);
});

test('anon_read', async () => {
  const paths = await checkPages(`
    mmap 0 130 rw private; write 2 128 3; read 1 1 => ok 0; mprotect 0 130 r => ok
    dev0 snapshot 0 3 => ok none zero r
    dev0 read 0 130 => ok 0*2 3..130`);
  expect(paths.deviceFault).toBe(1);
});

test('anon_read_prot', () =>
  checkPages(`${BUFFER}; mprotect 0 130 none; dev0 read 0 130 => EFAULT; mprotect 0 130 r; read 0 130 => ok 1..130`));

test('anon_write', async () => {
  const paths = await checkPages('mmap 0 130 rw private; dev0 write 0 130 1 => ok; read 0 130 => ok 1..130');
  expect(paths.deviceFault).toBe(1);
});

test('anon_write_prot', () =>
  checkPages(`
    mmap 0 130 r private; dev0 read 0 1 => ok 0
    dev0 write 0 130 1 => EPERM; read 0 130 => ok 0*130
    mprotect 0 130 rw; dev0 write 0 130 1 => ok; read 0 130 => ok 1..130`));

test('anon_write_child', async () => {
  for (const setup of WITH_AND_WITHOUT_THP) {
    for (const migration of ['', 'dev0 migrate-huge 0 512 => ok']) {
      // The child reads first, since a device is shown its own read-only pages as they are.
      await checkPages(`
        ${setup}; ${migration}
        fork; read 0 512 => ok 1..512; dev0 write 0 512 1001 => ok; read 0 512 => ok 1001..1512; exit
        read 0 512 => ok 1..512`);
    }
  }
});

test('anon_write_child_shared', () =>
  checkPages(`
    mmap 0 130 rw shared; write 0 130 1
    fork; dev0 write 0 130 1001 => ok; exit
    read 0 130 => ok 1001..1130`));

test('anon_write_huge', () =>
  checkPages(`${EMPTY_THP}; dev0 write 0 512 1 => ok; dev0 snapshot 0 512 => ok huge-w*512; read 0 512 => ok 1..512`));

test('anon_write_hugetlbfs', () =>
  checkPages('mmap 0 512 rw hugetlb => ok; dev0 write 0 512 1 => ok; read 0 512 => ok 1..512'));

test('file_read', () =>
  checkPages('mmap 0 130 rw file-shared; write 0 130 1; mmap 0 130 r file-shared; dev0 read 0 130 => ok 1..130'));

test('file_write', () =>
  checkPages(`
    mmap 0 130 rw file-shared; dev0 write 0 130 1 => ok; read 0 130 => ok 1..130
    munmap 0 130; reclaim 130; mmap 0 130 r file-private; read 0 130 => ok 1..130`));

test('migrate', () =>
  checkPages(`${BUFFER}; dev0 migrate 0 130 => ok; dev0 snapshot 0 130 => ok dev-w*130; dev0 read 0 130 => ok 1..130`));

test('migrate_file_private', () =>
  checkPages(`
    mmap 0 130 rw file-private; write 0 130 1; dev0 migrate 0 130 => ok
    dev0 snapshot 0 130 => ok dev-w*130; dev0 read 0 130 => ok 1..130`));

test('migrate_fault', () =>
  checkPages(`
    ${BUFFER}; dev0 migrate 0 130 => ok
    read 0 65 => ok 1..65; dev0 snapshot 0 130 => ok w*65 dev-w*65
    dev0 migrate 0 130 => ok; dev0 snapshot 0 130 => ok dev-w*130; dev0 read 0 130 => ok 1..130`));

test('migrate_release', async () => {
  const paths = await checkPages(`${BUFFER}; dev0 migrate 0 130; dev0 evict => ok; read 0 130 => ok 1..130`);
  expect(paths).toMatchObject({ evictByFrame: 130, migrateToRam: 0 });
});

// Where Linux's test driver answers ENOENT from reading back what it moved, a snapshot shows that the pages stayed.
test('migrate_shared', () =>
  checkPages(`
    mmap 0 130 rw shared; write 0 130 1; dev0 migrate 0 130
    dev0 snapshot 0 130 => ok w*130; read 0 130 => ok 1..130`));

test('migrate_mixed', () =>
  checkPages(`
    mmap 0 6 none private; dev1 migrate 0 6 => EINVAL
    munmap 1 1; dev1 migrate 0 3 => EINVAL
    mprotect 2 1 r; read 2 1 => ok 0
    mprotect 3 3 rw; write 3 3 4; mprotect 3 1 r
    dev1 migrate 2 4 => ok; dev1 snapshot 2 4 => ok dev-r*2 dev-w*2
    dev0 migrate 5 1; dev0 snapshot 5 1 => ok none; dev1 read 2 4 => ok 0 4..6`));

test('migrate_multiple', async () => {
  const trip = `${BUFFER}; dev0 migrate 0 130 => ok; dev0 read 0 130 => ok 1..130; read 0 130 => ok 1..130;`;
  expect(await checkPages(trip.repeat(10))).toMatchObject({ migrateToDevice: 1300, migrateToSystem: 1300 });
});

test('anon_read_multiple', () => {
  const round = (_, i) => `mmap 0 130 rw private; write 0 130 ${i + 1}; dev0 read 0 130 => ok ${i + 1}..${i + 130}`;
  return checkPages(Array.from({ length: 10 }, round).join(';'));
});

test('anon_teardown', async () => {
  const outcomes = await explore(
    'mmap 0 4 rw private; write 0 4 1; thread; dev0 read 0 4; thread; munmap 2 2; join',
    100,
  );
  expect(outcomes).toEqual(['EFAULT | ok', 'ok 1..4 | ok']);
});

test('mixedmap', () => checkPages('mmap 0 1 r mixedmap => ok; dev0 snapshot 0 1 => ok r'));

test('snapshot', () =>
  checkPages(`
    mmap 0 7 none private; munmap 1 1
    mprotect 2 1 r; read 2 1
    mprotect 3 4 rw; write 3 4 1; mprotect 3 1 r
    dev0 migrate 5 1; dev1 migrate 6 1
    dev0 snapshot 0 7 => ok error*2 zero r w dev-w none`));

test('compound', () =>
  checkPages(`
    mmap 0 512 rw hugetlb; write 0 512 1; dev0 snapshot 0 512 => ok huge-w*512
    mprotect 0 512 r => ok; dev0 snapshot 0 512 => ok huge-r*512`));

test('double_map', () =>
  checkPages(`
    mmap 0 6 rw private; write 0 6 1; mprotect 0 6 r
    dev0 read 0 6 => ok 1..6; dev1 read 0 6 => ok 1..6
    dev1 migrate 0 6 => ok; dev1 snapshot 0 6 => ok dev-r*6; dev0 read 0 6 => ok 1..6`));

test('exclusive', () =>
  checkWords(`
    ${BUFFER}; dev0 exclusive 0 130 => ok; dev0 read 0 130 => ok 1..130; dev0 check-exclusive 0 130 => EPERM
    add 0 130 1 => ok; read 0 130 => ok 2..131; dev0 check-exclusive 0 130 => ok`));

test('exclusive_mprotect', () =>
  checkPages(`
    ${BUFFER}; dev0 exclusive 0 130 => ok; mprotect 0 130 r => ok
    dev0 write 0 130 1001 => EPERM; read 0 130 => ok 1..130`));

test('exclusive_cow', () =>
  checkWords(`
    ${BUFFER}; dev0 exclusive 0 130 => ok
    fork; add 0 130 10 => ok; read 0 130 => ok 11..140; exit
    add 0 130 1 => ok; read 0 130 => ok 2..131`));

test('hmm_gup_test', () =>
  checkPages(`
    mmap 0 4 rw private; write 0 4 1; dev0 migrate 0 4; dev0 snapshot 0 4 => ok dev-w*4
    pin 0 4 => ok; dev0 snapshot 0 4 => ok w*4; read 0 4 => ok 1..4`));

test('hmm_cow_in_device', () =>
  checkPages(`
    mmap 0 4 rw private; write 0 4 1; dev0 migrate 0 4
    fork; dev0 snapshot 0 4 => ok dev-r*4; write 0 2 21; dev0 snapshot 0 4 => ok w*2 dev-r*2; exit
    read 0 2 => ok 1..2; write 0 4 11; dev0 snapshot 0 4 => ok w*4; read 0 4 => ok 11..14`));

test('migrate_anon_huge_empty', () =>
  checkPages(`
    mmap 0 512 r private; madvise 0 512 hugepage; dev0 migrate-huge 0 512 => ok
    dev0 snapshot 0 512 => ok dev-huge-r*512; dev0 read 0 512 => ok 0*512`));

test('migrate_anon_huge_zero', () =>
  checkPages(`
    mmap 0 512 r private; madvise 0 512 hugepage; read 0 1; dev0 snapshot 0 1 => ok huge-r
    dev0 migrate-huge 0 512 => ok; dev0 snapshot 0 512 => ok dev-huge-r*512; read 0 512 => ok 0*512`));

test('migrate_anon_huge_free', async () => {
  const paths = await checkPages(`
    ${THP}; dev0 migrate-huge 0 512 => ok; dev0 read 0 512 => ok 1..512; madvise 0 512 free => ok`);
  expect(paths.migrateHuge).toBe(1);
});

test('migrate_anon_huge_fault', async () => {
  const paths = await checkPages(`
    mmap 0 512 rw private; write 0 512 1; madvise 0 512 collapse => ok
    dev0 migrate-huge 0 512 => ok; dev0 snapshot 0 512 => ok dev-huge-w*512; dev1 snapshot 0 512 => ok error*512
    read 0 512 => ok 1..512; dev0 snapshot 0 512 => ok huge-w*512`);
  expect(paths).toMatchObject({ migrateHuge: 2, migrateToRam: 1, folioSplit: 0 });
});

test('migrate_partial_unmap_fault', async () => {
  for (const setup of WITH_AND_WITHOUT_THP) {
    for (const at of OFFSETS) {
      await checkPages(`
        ${setup}; dev0 migrate-huge 0 512 => ok; munmap ${at} 256 => ok; read ${at} 1 => SIGSEGV ${at}
        ${at > 0 ? `read 0 ${at} => ok 1..${at}` : ''}
        ${at < 256 ? `read ${at + 256} ${256 - at} => ok ${at + 257}..512` : ''}`);
    }
  }
});

test('migrate_remap_fault', async () => {
  for (const setup of WITH_AND_WITHOUT_THP) {
    for (const to of OFFSETS.map((offset) => 1024 + offset)) {
      for (const move of ['mremap', 'mremap-dontunmap'].map((name) => `${name} 0 512 ${to} => ok`)) {
        for (const steps of [`dev0 migrate-huge 0 512 => ok; ${move}`, `${move}; dev0 migrate-huge ${to} 512 => ok`]) {
          const paths = await checkPages(`${setup}; ${steps}; read ${to} 512 => ok 1..512`);
          expect(paths.migrateToRam).toBeGreaterThan(0);
        }
      }
    }
  }
});

test('migrate_anon_huge_err', async () => {
  const toDevice = await checkPages(`
    ${THP}; fail-alloc 1; dev0 migrate-huge 0 512 => ok
    dev0 snapshot 0 512 => ok dev-w*512; dev0 read 0 512 => ok 1..512`);
  const toSystem = await checkPages(`
    ${THP}; dev0 migrate-huge 0 512; fail-alloc 1; dev0 migrate-back 0 512 => ok 512
    dev0 snapshot 0 512 => ok w*512; read 0 512 => ok 1..512`);
  expect([toDevice.migrateSplit, toSystem.migrateSplit]).toEqual([1, 1]);
});

test('migrate_anon_huge_zero_err', () => {
  const attempt = (touch) => `
    mmap 0 512 r private; madvise 0 512 hugepage; ${touch}; fail-alloc 1; dev0 migrate-huge 0 512 => ok
    dev0 snapshot 0 512 => ok dev-r*512; dev0 read 0 512 => ok 0*512`;
  return checkPages(attempt('') + attempt('read 0 1'));
});

test('benchmark_thp_migration', async () => {
  for (const pages of [128, 512, 2048]) {
    for (const huge of [true, false]) {
      const paths = await checkWords(`
        mmap 0 ${pages} rw private; ${huge ? `madvise 0 ${pages} hugepage` : ''}; write 0 ${pages} 1
        dev0 migrate-huge 0 ${pages} => ok; dev0 migrate-back 0 ${pages}; read 0 ${pages} => ok 1..${pages}`);
      const folios = huge && pages >= 512 ? pages / 512 : pages;
      expect(paths).toMatchObject({ migrateToDevice: folios, migrateToSystem: folios, migrateToRam: 0 });
    }
  }
});

test('userfaultfd_read', async () => {
  const paths = await checkWords('mmap 0 4 rw private; uffd 0 4; dev0 read-unlockable 0 4 => ok 900000..900003');
  expect(paths).toMatchObject({ uffdFault: 4, lockDrop: 4 });
});
