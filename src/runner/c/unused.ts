// The compiler makes nothing of a static function that nobody calls. Its lines must still count, as never run.

const NOT_CODE = /\/\*[^]*?\*\/|\/\/.*|"(?:\\[^]|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/g;
const blank = (text: string): string => text.replace(/[^\n]/g, ' ');

/** With comments, strings and directives blanked, and all that a condition of the preprocessor may leave out. */
function surelyCompiled(source: string): string {
  let depth = 0;
  return source.replace(NOT_CODE, blank).replace(/(?:.*\\\r?\n)*.+/g, (line) => {
    const directive = /^\s*#\s*(\w*)/.exec(line)?.[1];
    if (directive?.startsWith('if')) depth++;
    if (directive === 'endif') depth--;
    return directive !== undefined || depth > 0 ? blank(line) : line;
  });
}

/** The lines with statements in each function of a .c file that has none of its lines among the `compiled`. */
export function unusedLines(source: string, compiled: ReadonlySet<number>): number[] {
  const lines = surelyCompiled(source).split('\n');
  const unused: number[] = [];
  let [depth, start, previous] = [0, 0, ''];
  lines.forEach((text, index) => {
    for (const { 0: mark, index: column } of text.matchAll(/\S/g)) {
      if (mark === '{' && depth++ === 0) start = previous === ')' ? index + 1 : 0;
      // What follows the brace of a struct or an initialiser is a name or a semicolon.
      if (mark === '}' && --depth === 0 && start > 0 && text.slice(column + 1).trim() === '') {
        const body = Array.from({ length: index + 2 - start }, (_, offset) => start + offset);
        if (!body.some((line) => compiled.has(line)))
          unused.push(...body.filter((line) => /;|\b(if|while|switch)\b/.test(lines[line - 1])));
      }
      previous = mark;
    }
  });
  return unused;
}
