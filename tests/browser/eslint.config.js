// For all JavaScript in the repository. Its paths are from the root, where ESLint is run.
import js from "@eslint/js";
import globals from "globals";

const dashboard = "rpc/src/dashboard/*.js";

export default [
  { ignores: ["**/target/"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" } },
  { files: [dashboard], languageOptions: { globals: globals.browser } },
  { ignores: [dashboard], languageOptions: { globals: globals.node } },
  // These hand functions to the page, which runs them.
  { files: ["tests/browser/*.test.js"], languageOptions: { globals: { document: "readonly" } } },
];
