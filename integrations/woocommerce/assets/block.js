// This is the block's form in the editor. The server declares its attributes, and renders it.

(({ blocks, blockEditor, components, element, serverSideRender }) => {
  const { createElement: node } = element;
  const NAME = "shelfwise/products";

  function Edit({ attributes, setAttributes }) {
    const control = (kind, name, properties) =>
      node(kind, { ...properties, value: attributes[name], onChange: (value) => setAttributes({ [name]: value }) });
    const panel = node(
      components.PanelBody,
      { title: "Products" },
      control(components.RangeControl, "limit", { label: "Products", min: 1, max: 24, help: "The shelf's own limit applies too." }),
      control(components.RangeControl, "columns", { label: "Columns", min: 1, max: 8 }),
      control(components.TextControl, "category", { label: "Category", help: "Its slug. Blank means all products." }),
      control(components.TextControl, "shelf", { label: "Shelf", help: "A placement's name. Blank means the shelf under Settings." }),
    );
    const preview = node(components.Disabled, {}, node(serverSideRender.ServerSideRender ?? serverSideRender, { block: NAME, attributes }));
    return node("div", blockEditor.useBlockProps(), node(blockEditor.InspectorControls, {}, panel), preview);
  }

  blocks.registerBlockType(NAME, { edit: Edit, save: () => null });
})(window.wp);
