// Takes the files that are dropped anywhere on the page. Text that is dragged is left to the editor.

export function onFilesDropped(open: (files: File[]) => void): void {
  const take = (event: DragEvent) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    event.stopPropagation();
    if (event.type === "drop") open([...event.dataTransfer.files]);
  };
  // On the way down, since the editor would put a file's text in the middle of its own.
  addEventListener("dragover", take, { capture: true });
  addEventListener("drop", take, { capture: true });
}
