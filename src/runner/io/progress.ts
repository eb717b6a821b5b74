/** One line on stderr that is rewritten in place, and only on a terminal. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text.slice(0, (process.stderr.columns || 80) - 1)}`);
}

export function clearProgress(): void {
  showProgress('');
}
