import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readAdapter } from '../../dist/runner/c/adapters.js';
import { findCompiler, missingTools } from '../../dist/runner/c/compiler.js';
import { ADAPTERS } from '../../dist/runner/c/folders.js';
import { findHeaders, newestHeaders } from '../../dist/runner/c/headers.js';
import { planC } from '../../dist/runner/c/plan.js';
import { adapterSources, fileSources } from '../../dist/runner/c/sources.js';
import { configFlags, withAbsolutePaths, withoutPaths } from '../../dist/runner/c/user-flags.js';
import { writeTree } from './tree.js';

const written = (folder) => ({ [`${folder}/include/linux/kconfig.h`]: '' });

function generated(folder, release, machine = 'X86_64') {
  const [major, minor] = release.split('.').map(Number);
  return {
    [`${folder}/include/generated/autoconf.h`]: `#define CONFIG_${machine} 1\n`,
    [`${folder}/include/generated/utsrelease.h`]: `#define UTS_RELEASE "${release}"\n`,
    [`${folder}/include/generated/uapi/linux/version.h`]: `#define LINUX_VERSION_CODE ${(major << 16) + (minor << 8) + 255}\n`,
    [`${folder}/include/generated/bounds.h`]: '',
    [`${folder}/include/generated/asm-offsets.h`]: '',
  };
}

const whole = (folder, ...rest) => ({ ...written(folder), ...generated(folder, ...rest) });

describe('headers', () => {
  test("Debian's pair is found from either half, wherever it was unpacked", () => {
    const [common, amd64, cloud] = ['common', 'amd64', 'cloud-amd64'].map((half) => `linux-headers-6.12.9-${half}`);
    const makefile = `include /usr/src/${common}/Makefile\n`;
    const root = writeTree({
      ...written(common),
      ...generated(amd64, '6.12.9-amd64'),
      ...generated(cloud, '6.12.9-cloud-amd64'),
      [`${amd64}/Makefile`]: makefile,
      [`${cloud}/Makefile`]: makefile,
    });
    const found = findHeaders(join(root, amd64));
    expect(found.includes.slice(2, 4)).toEqual([join(root, common, 'include'), join(root, amd64, 'include')]);
    expect(findHeaders(join(root, common))).toEqual(found);
    rmSync(join(root, common), { recursive: true });
    expect(() => findHeaders(join(root, amd64))).toThrow(/-common package/);
  });

  test("Ubuntu's shared half, a link from /lib/modules, and a build with O=", () => {
    const root = writeTree({
      ...written('linux-headers-6.8.0-4'),
      ...whole('linux-headers-6.8.0-4-generic', '6.8.0-4-generic'),
      ...written('linux'),
      ...generated('out', '6.15.0'),
    });
    symlinkSync(join(root, 'linux-headers-6.8.0-4-generic'), join(root, 'build'));
    symlinkSync(join(root, 'linux'), join(root, 'out/source'));
    expect(findHeaders(join(root, 'linux-headers-6.8.0-4'))).toEqual(findHeaders(join(root, 'build')));
    expect(findHeaders(join(root, 'out')).includes).toContain(join(root, 'linux/include'));
  });

  test('the newest that can be used is the default', () => {
    const releases = ['6.9.0-1-amd64', '6.12.0-9-amd64', '6.12.0-10-cloud-amd64', '6.12.0-10-amd64'];
    const root = writeTree(
      Object.assign(whole('arm', '6.17.0', 'ARM64'), ...releases.map((each) => whole(each, each))),
    );
    expect(newestHeaders(['arm', 'gone', ...releases].map((each) => join(root, each))).release).toBe('6.12.0-10-amd64');
  });

  test('each wrong folder is told what is wrong with it', () => {
    const root = writeTree({ ...written('fresh'), ...whole('arm', '6.12.0', 'ARM64'), ...whole('half', '6.12.0') });
    rmSync(join(root, 'half/include/generated/bounds.h'));
    const problems = {
      fresh: /not configured; run/,
      arm: /x86-64/,
      half: /bounds.h is missing/,
      gone: /no such folder/,
      '.': /not kernel headers/,
    };
    for (const [folder, problem] of Object.entries(problems))
      expect(() => findHeaders(join(root, folder))).toThrow(problem);
  });

  test('their version chooses the kernel that is simulated', () => {
    const root = writeTree({ 'x.c': '', ...whole('a', '6.1.0'), ...whole('b', '6.12.300'), ...whole('c', '6.13.0') });
    const linux = (folder) =>
      planC({ driver: join(root, 'x.c'), source: [], cflags: [], headers: join(root, folder) }).linux;
    expect(['a', 'b', 'c'].map(linux)).toEqual(['6.12', '6.12', 'latest']);
  });
});

describe('sources', () => {
  test('a folder gives the .c files directly in it, each once', () => {
    const root = writeTree({
      'd/z.c': '',
      'd/a.c': '',
      'd/z.mod.c': '',
      'd/deep/b.c': '',
      'e/c.c': '',
      'e/no.c': '',
      notes: '',
    });
    const at = (...names) => names.map((name) => join(root, name));
    const { files, before } = fileSources(join(root, 'd/z.c'), at('d', 'e/c.c'));
    expect(files).toEqual(at('d/z.c', 'e/c.c', 'd/a.c'));
    expect(before).toEqual(at('e', 'd'));
    expect(() => fileSources(join(root, 'd/z.c'), at('notes'))).toThrow(/--source needs a .c file/);
  });

  test("an adapter's files come from a tree, from a flat folder, or by name", () => {
    const root = writeTree({
      'a.c':
        '// SPDX-License-Identifier: MIT\n// Wraps it.\n// needs: lib/n.c\n// includes: lib/i.c\n// prelude: p.h\nint x;\n// needs: no.c\n',
      ...Object.fromEntries(
        ['tree/lib/n.c', 'tree/lib/i.c', 'tree/include/x.h', 'flat/n.c', 'flat/i.c', 'flat/other.c'].map((name) => [
          name,
          '',
        ]),
      ),
    });
    const at = (...names) => names.map((name) => join(root, name));
    const adapter = readAdapter(join(root, 'a.c'));
    expect(adapter).toMatchObject({ summary: 'Wraps it.', preludes: [expect.stringMatching(/adapters.p\.h$/)] });
    expect(adapterSources(adapter, at('tree'))).toMatchObject({
      files: at('a.c', 'tree/lib/n.c'),
      before: [],
      after: [...at('tree/lib', 'tree/include'), ADAPTERS],
    });
    expect(adapterSources(adapter, at('flat'))).toMatchObject({
      files: at('a.c', 'flat/n.c'),
      before: at('flat'),
      after: [ADAPTERS],
    });
    expect(adapterSources(adapter, at('tree', 'flat/n.c')).files).toEqual(at('a.c', 'flat/n.c'));
    expect(() => adapterSources(adapter, [root])).toThrow(/c:a needs Linux's lib\/n.c, which is not in/);
  });
});

test('flags', () => {
  const flags = ['-Iinc', '-include', 'linux/mm.h', '-D', 'CONFIG_A=1', '-UCONFIG_B', '-DOTHER', '-O0'];
  expect(withAbsolutePaths(flags).slice(0, 4)).toEqual(['-I', join(process.cwd(), 'inc'), '-include', 'linux/mm.h']);
  expect(configFlags(flags)).toEqual(['-D', 'CONFIG_A=1', '-U', 'CONFIG_B']);
  expect(withoutPaths(['-I/a', '-include', '/a/x.h'])).toEqual(withoutPaths(['-I', '/b', '-include', '/b/x.h']));
});

test('what is missing is named in one message, with the command that installs it', () => {
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('PATH', writeTree({}));
  vi.stubEnv('MIRRORLAB_CLANG', '');
  expect(missingTools({ headers: false }).message).toMatch(/apt install clang-19 lld-19".*npm install @yowasp\/clang/);
  expect(missingTools({ headers: true }).message).toMatch(/apt install [^"]*linux-headers-generic".*--headers/);
  vi.stubEnv('MIRRORLAB_CLANG', process.execPath);
  expect(() => findCompiler('/x.c')).toThrow(/not clang 19 or newer/);
});
