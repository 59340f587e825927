/** The build makes a module of this shape of each `.peggy` grammar. */
declare module "*.peggy.js" {
  export function parse(text: string, options: object): unknown;
}
