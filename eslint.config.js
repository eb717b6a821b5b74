import js from '@eslint/js';
import tseslint from 'typescript-eslint';

/** Imports go one way: runner -> workers -> driver -> shared. */
function forbid(files, regex, message) {
  return { files: [files], rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] } };
}

export default tseslint.config(
  { ignores: ['dist/', '.build/', 'mirrorlab-out/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      // tsc checks the source for these, and knows the globals.
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // Members of a layout enum are offsets, and two may well be equal.
      '@typescript-eslint/no-duplicate-enum-values': 'off',
    },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': [
        'error',
        { fixStyle: 'inline-type-imports', disallowTypeAnnotations: false },
      ],
    },
  },
  forbid('src/workers/**', '(^|/)runner/', 'Workers may not import the runner.'),
  forbid('src/studies/**', '(^|/)runner/', 'Studies run on the workers, and may not import the runner.'),
  forbid('src/shared/**', '(^|/)(runner|workers)/|^(\\.\\./){2,}driver/', 'The machine imports nothing above it.'),
  forbid('src/driver/**', '(^|/)(runner|workers)/|shared/(?!api\\.js$)|^[^.]', 'Drivers use the public API alone.'),
);
