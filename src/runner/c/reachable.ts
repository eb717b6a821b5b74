// npm's compiler sees only the files that it is handed, and a kernel has too many headers to hand it all.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isFile } from './folders.js';

const INCLUDE = /(?:#\s*include(?:_next)?|__has_include(?:_next)?\s*\()\s*(?:<([^>\n]+)>|"([^"\n]+)")/g;

/** Every file that an #include could mean, whatever the conditions around it and the order of the folders. */
export class Reachable {
  readonly files = new Map<string, Buffer>();
  private readonly tried = new Set<string>();

  constructor(private readonly folders: string[]) {}

  add(name: string, nearby: string[] = []): void {
    for (const folder of [...nearby, ...this.folders]) {
      const path = resolve(folder, name);
      if (this.tried.has(path)) continue;
      this.tried.add(path);
      if (!isFile(path)) continue;
      const text = readFileSync(path);
      this.files.set(path, text);
      this.follow(text, [dirname(path)]);
    }
  }

  follow(text: Buffer, nearby: string[] = []): void {
    for (const [, angled, quoted] of text.toString().matchAll(INCLUDE))
      this.add(angled ?? quoted, quoted ? nearby : []);
  }

  /** For a name that a macro made, and that the compiler then missed. Says whether anything new was found. */
  addMissed(name: string): boolean {
    const before = this.files.size;
    this.add(name, [...new Set([...this.files.keys()].map((path) => dirname(path)))]);
    return this.files.size > before;
  }
}
