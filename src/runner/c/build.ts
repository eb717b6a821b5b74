import type { CImage } from '../../workers/loader/c-image.js';
import { InputError } from '../io/errors.js';
import type { CPlan } from './plan.js';

export function buildC(plan: CPlan): Promise<CImage & { hash: string }> {
  return Promise.reject(new InputError(`${plan.files[0]}: C cannot be built yet`));
}
