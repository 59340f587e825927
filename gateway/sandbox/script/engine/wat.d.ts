/** The build assembles each `.wat` file into a module of this shape. */
declare module "*.wat.js" {
  const module: WebAssembly.Module;
  export default module;
}
