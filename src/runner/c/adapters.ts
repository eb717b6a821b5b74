/** `name` has no `c:` in front. */
export function listAdapters(): { name: string; summary: string }[] {
  return [];
}
