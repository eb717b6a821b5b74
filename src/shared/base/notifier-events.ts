export const NOTIFIER_EVENTS = [
  'unmap',
  'clear',
  'protection-vma',
  'protection-page',
  'release',
  'migrate',
  'exclusive',
] as const;

export type NotifierEvent = (typeof NOTIFIER_EVENTS)[number];
