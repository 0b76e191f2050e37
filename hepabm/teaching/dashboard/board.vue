<!-- A press, not a click: Play may redraw the dot before the button comes up. -->
<template>
  <div class="board" v-html="html" @pointerdown="press"></div>
</template>

<script>
module.exports = {
  methods: {
    press(event) {
      const meant = event.target.closest("[data-who]");
      if (meant) this.choose(meant.dataset.who);
    },
  },
};
</script>
